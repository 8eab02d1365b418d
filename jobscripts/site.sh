# shellcheck shell=bash disable=SC2034
# Your site's settings, which `submit` and every job script read. This is the only file to edit.

# The modules that the program was built with:
# module load gcc openmpi hdf5-parallel openblas hypre

# The account and partition, which `submit` passes to sbatch:
# export SBATCH_ACCOUNT=my-project SBATCH_PARTITION=compute

# The command that starts {ranks} ranks, and the program.
LAUNCHER=${LAUNCHER:-"srun --mpi=pmix -n {ranks}"}
PROGRAM=${PROGRAM:-spacetime-hpc}
