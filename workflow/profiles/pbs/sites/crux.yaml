# Crux, at the Argonne Leadership Computing Facility, as its user guide describes it.
# Never run: start with the target self_test.
needs_account: true
queue: workq-route
queues:
  debug: {max_nodes: 8, hours: 2, jobs: 1}
  workq-route: {max_nodes: 184, hours: 24, jobs: 10}
  preemptable: {max_nodes: 10, hours: 72, jobs: 20}
patience_hours: 72 # maintenance may take the server or a file system away for days

cores: 128
memory_gb: 256
# Assumed, not measured: these cores have half the vector width of the cost model's reference core.
rates: {sample: 0.5}

select: system=crux
filesystems: home:eagle
system_mpi: true
mpiexec: mpiexec -n {ranks} --ppn {ranks_per_node} --depth={threads} --cpu-bind depth
