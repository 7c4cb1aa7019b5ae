# Polaris, at the Argonne Leadership Computing Facility, as its user guide describes it.
# Never run: start with the target self_test.
needs_account: true
queue: preemptable
small_queue: preemptable
queues:
  debug: {max_nodes: 2, hours: 1, jobs: 1}
  debug-scaling: {max_nodes: 10, hours: 1, jobs: 1}
  preemptable: {max_nodes: 10, hours: 72, jobs: 20}
  capacity: {max_nodes: 4, hours: 168, jobs: 2}
  prod: {min_nodes: 10, max_nodes: 496, hours: 24, jobs: 10, hours_by_nodes: [[24, 3], [99, 6]]}
patience_hours: 72 # maintenance may take the server or a file system away for days

cores: 32
memory_gb: 512
gpus: 4
gpu_memory_gb: 40
# Assumed, not measured: these cores have half the vector width of the cost model's reference core, and
# the kernels are bound by memory, of which these GPUs have 0.46 of an H100's bandwidth.
rates: {sample: 0.5, gpu: 0.46}

select: system=polaris
filesystems: home:eagle
setup:
  - module use /soft/modulefiles
  - module load conda || true # an installation with a Python of its own does not need it
system_mpi: true
mpiexec: mpiexec -n {ranks} --ppn {ranks_per_node} --depth={threads} --cpu-bind depth
