properties:
  account:
    description: The project that a cluster charges the jobs to. Null takes the site's.
    type: [string, "null"]
    default: null
  queue:
    description: The queue, or Slurm's partition, that jobs go to. Null takes the site's.
    type: [string, "null"]
    default: null
  site:
    description: The cluster, as `polaris`, `crux`, `aurora`, `sophia`, a YAML file or a mapping. Null is Polaris under `--profile pbs`. See [Another site](cluster.md#another-site).
    anyOf: [{type: "null"}, {type: string, minLength: 1}, {$ref: "#/$defs/site"}]
    default: null
  self_test_nodes:
    description: The nodes that the target `self_test` tries, within the queue's limits.
    type: integer
    minimum: 1
    default: 2

$defs:
  # What a site may set. The defaults are those of gbsmps.workflow.cluster.description.
  site:
    type: object
    additionalProperties: false
    properties:
      like: {enum: [polaris, crux, aurora, sophia]}
      account: {type: [string, "null"]}
      needs_account: {type: boolean}
      queue: {type: string, minLength: 1}
      small_queue: {type: [string, "null"]}
      queues:
        type: object
        additionalProperties:
          type: object
          additionalProperties: false
          properties:
            min_nodes: {type: integer, minimum: 1}
            max_nodes: {type: integer, minimum: 1, maximum: 100000}
            hours: {type: number, minimum: 0.02}
            jobs: {type: integer, minimum: 1}
            hours_by_nodes:
              type: array
              items: {type: array, minItems: 2, maxItems: 2, items: {type: number, minimum: 0.02}}
      cores: {type: integer, minimum: 1}
      memory_gb: {type: number, exclusiveMinimum: 0}
      gpus: {type: integer, minimum: 0}
      gpu_memory_gb: {type: number, exclusiveMinimum: 0}
      rates:
        type: object
        additionalProperties: false
        properties:
          build: {type: number, exclusiveMinimum: 0}
          sample: {type: number, exclusiveMinimum: 0}
          gpu: {type: number, exclusiveMinimum: 0}
          gpu_products: {type: number, exclusiveMinimum: 0}
          gpu_elements: {type: number, exclusiveMinimum: 0}
      select: {type: [string, "null"], minLength: 1}
      filesystems: {type: [string, "null"]}
      qsub_options: {type: array, items: {type: string}}
      constraint: {type: [string, "null"]}
      qos: {type: [string, "null"]}
      sbatch_options: {type: array, items: {type: string}}
      setup: {type: array, items: {type: string}}
      mpiexec: {type: string, minLength: 1}
      system_mpi: {type: boolean}
      login_seconds: {type: number, minimum: 0}
      target_hours: {type: number, exclusiveMinimum: 0}
      patience_hours: {type: number, minimum: 0}
      pause_seconds: {type: number, exclusiveMinimum: 0}
