#!/bin/sh
# From a finished run, make the figures, the report and the atlas of eddies that last.
set -eu
if [ $# -lt 1 ]; then
    echo "Usage: $0 RUN [LEAST_DAYS]" >&2
    exit 2
fi
run=$1 days=${2:-10}

hepta plot "$run" tracks births deaths lifetime radius --min-lifetime "$days"
hepta report "$run"
hepta export "$run" --format pet -o "$run/exports/atlas" --overwrite --min-lifetime "$days"
