# Aurora, at the Argonne Leadership Computing Facility, as its user guide describes it.
# Never run: start with the target self_test.
needs_account: true
queue: capacity # since a job in prod takes at least 256 nodes
small_queue: capacity
queues:
  debug: {max_nodes: 2, hours: 1, jobs: 1}
  debug-scaling: {min_nodes: 2, max_nodes: 256, hours: 1, jobs: 1}
  capacity: {max_nodes: 16, hours: 168, jobs: 2} # five may be queued, but only two run
  prod: {min_nodes: 256, max_nodes: 1024, hours: 12, jobs: 10} # larger and longer jobs are allowed, but left out here
patience_hours: 72 # maintenance may take the server or a file system away for days

# Cores 0 and 52 of the 104 are the system's. The GPUs are Intel's, which CuPy cannot use.
cores: 102
memory_gb: 1000

select: null
filesystems: flare
setup:
  - export MPIR_CVAR_ENABLE_GPU=0 # only the host's memory is sent
system_mpi: true
mpiexec: mpiexec -n {ranks} --ppn {ranks_per_node} --cpu-bind none
