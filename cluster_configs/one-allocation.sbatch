#!/usr/bin/env bash
# The whole run in one job, for sites where compute nodes may not submit jobs. Activate the
# environment that has `hepta`, then pass the arguments of `hepta run`:
#
#     sbatch --nodes=4 --partition=compute one-allocation.sbatch 'data/*.nc' -o run
#
# If the job runs out of time, the same command goes on from the finished tiles.

#SBATCH --job-name=hepta
#SBATCH --output=hepta-%j.log
#SBATCH --time=01:00:00
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --mem=16G
#SBATCH --no-kill

# With --no-kill the run outlives any node but the first.
# One worker starts on each core of each node. To choose the network, add --cluster FILE.
exec hepta run "$@" --allocation
