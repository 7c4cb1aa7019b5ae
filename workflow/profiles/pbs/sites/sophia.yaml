# Sophia, at the Argonne Leadership Computing Facility, as its user guide describes it.
# Never run: start with the target self_test.
needs_account: true
queue: by-node # in the default queue, by-gpu, `select` would count GPUs and not nodes
queues:
  by-node: {max_nodes: 8, hours: 24, jobs: 5}
patience_hours: 72 # maintenance may take the server or a file system away for days

cores: 128
memory_gb: 1000
gpus: 8
gpu_memory_gb: 40
# Assumed, not measured: these cores have half the vector width of the cost model's reference core, and
# the kernels are bound by memory, of which these GPUs have 0.46 of an H100's bandwidth.
rates: {sample: 0.5, gpu: 0.46}

select: system=sophia
filesystems: home:eagle
setup:
  - module use /soft/modulefiles
  - module load compilers/openmpi
system_mpi: true
# Open MPI gives a node as many slots as PBS lists it, which is once.
mpiexec: mpiexec -n {ranks} --map-by ppr:{ranks_per_node}:node:oversubscribe --bind-to none
