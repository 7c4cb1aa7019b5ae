$schema: https://json-schema.org/draft/2020-12/schema
$defs:
  circuit:
    properties:
      sweep:
        description: "Numeric keys with the values to plan for, as {random.depth: [4, 16]}. The dataset is then planned at every combination, and not sampled."
        type: [object, "null"]
        default: null
