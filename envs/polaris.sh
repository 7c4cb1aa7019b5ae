#!/bin/bash -l
# Install gbsmps on a Polaris login node: `bash -l envs/polaris.sh [FOLDER]`. The default folder is .venv.
# It takes its Python from the conda module. To do without that, name one: `PYTHON=python3.11 bash -l envs/polaris.sh`.
set -eo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
venv=${1:-$root/.venv}

module use /soft/modulefiles
if [[ -n $PYTHON ]]; then
    module load PrgEnv-gnu # mpi4py is compiled with Python's own flags, which are GCC's
    activate="source $venv/bin/activate"
elif module load conda && conda activate base; then
    PYTHON=python
    activate="module use /soft/modulefiles; module load conda; source $venv/bin/activate"
else
    echo "The conda module does not load. Name a Python of 3.11 or later: PYTHON=python3.11 bash -l $0" >&2
    exit 1
fi

if ! "$PYTHON" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "$PYTHON is no Python of 3.11 or later." >&2
    exit 1
fi
"$PYTHON" -m venv "$venv"
pip=("$venv/bin/python" -m pip)

# CuPy comes with its own CUDA 13 libraries, since the conda module's are of CUDA 12.
"${pip[@]}" install --constraint "$root/envs/requirements.txt" --editable "${root}[gpu]"

# `make test` installs the mpich wheel, whose mpiexec would hide the system's and knows nothing of the interconnect.
"${pip[@]}" uninstall --yes mpich

# Cray's compiler wrapper links mpi4py to the system's MPICH. With this default module it would also link a GPU
# library, which a login node may lack and which gbsmps does not need.
module unload craype-accel-nvidia80 || true
MPI4PY_BUILD_MPICC="cc -shared" "${pip[@]}" install --no-cache-dir --force-reinstall --no-deps --no-binary mpi4py mpi4py

# A user may have 128 threads on a login node, and each copy of OpenBLAS would start one for every core.
grep -q OPENBLAS_NUM_THREADS "$venv/bin/activate" || echo "export OPENBLAS_NUM_THREADS=1" >> "$venv/bin/activate"

echo "Installed. In each new shell: $activate"
