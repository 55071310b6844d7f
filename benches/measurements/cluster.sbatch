#!/bin/bash
#SBATCH --job-name=dhif-scaling
#SBATCH --ntasks=256
#SBATCH --exclusive
#SBATCH --time=00:45:00
#
# Strong and weak scaling on a Slurm cluster, on every power of two from FEWEST ranks (8) up to the job's
# tasks. Both start from 64³ rows per rank; ARGS="--scale 2" makes that 128³. Load PETSc's modules, then,
# in the checkout:
#
#     make build/benches/drivers/solve
#     sbatch --ntasks=1024 benches/measurements/cluster.sbatch
#
# The tables go to build/results/JOB/. They need Python 3.10. Efficiency is fairest when
# FEWEST fills a node, since the ranks of a node share its memory bandwidth.
set -euo pipefail
cd "$SLURM_SUBMIT_DIR"

ranks=()
for ((count = ${FEWEST:-8}; count <= SLURM_NTASKS; count *= 2)); do
    ranks+=("$count")
done
read -ra extra <<<"${ARGS:-}"
export MPIEXEC=${MPIEXEC:-srun --cpu-bind=cores}
python3 benches/measurements/scaling.py cluster --repeats 3 \
    --out "build/results/$SLURM_JOB_ID" "${extra[@]}" --ranks "${ranks[@]}"
