#!/bin/bash -l
# Install gbsmps on a Polaris login node: `bash -l envs/polaris.sh [FOLDER]`. The default folder is .venv.
set -eo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
venv=${1:-$root/.venv}

# The same modules as the jobs load: see workflow/profiles/pbs/sites/polaris.yaml.
module use /soft/modulefiles
module load conda
conda activate base

python -m venv "$venv"
pip=("$venv/bin/python" -m pip)

# The pins are constraints, so that the mpich wheel, which knows nothing of the interconnect, is never installed.
"${pip[@]}" install --constraint "$root/envs/requirements.txt" --editable "${root}[gpu]"

# Cray's compiler wrapper links mpi4py to the system's MPICH.
MPI4PY_BUILD_MPICC="cc -shared" "${pip[@]}" install --constraint "$root/envs/requirements.txt" \
    --no-cache-dir --force-reinstall --no-deps --no-binary mpi4py mpi4py

echo "Installed. In each new shell: module use /soft/modulefiles; module load conda; source $venv/bin/activate"
