#!/bin/bash
#SBATCH --job-name=swpa
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=16
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=3G
#SBATCH --time=02:00:00
#SBATCH --signal=USR1@300

# sbatch mpi_examples/run.slurm mpi_examples/large_mmax.toml
#
# Five minutes before the limit Slurm sends SIGUSR1, and the run saves its state and stops.
# Submit the same line again to go on. Load your site's MPI and PETSc, and the environment, first.
set -euo pipefail
file=${1:?name a run file}
swpa run "$file" --dry-run --ranks "$SLURM_NTASKS"
srun swpa run "$file" --out "$(basename "$file" .toml).h5" --checkpoint-every 900 --resume
