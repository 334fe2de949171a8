#!/bin/sh
# Submit a global atlas of eddies to SLURM. It returns at once.
set -eu
if [ $# -lt 3 ]; then
    echo "Usage: $0 DATA RUN CLUSTER_FILE [options of hepta submit]" >&2
    exit 2
fi
data=$1 run=$2 cluster=$3
shift 3

hepta submit "$data" -o "$run" --cluster "$cluster" --eddies "$@"
