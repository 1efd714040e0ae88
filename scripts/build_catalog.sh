#!/usr/bin/env bash
# Makes the shipped catalogue. Run it again after an interruption: it resumes.
set -euo pipefail
cd "$(dirname "$0")/.."
work=${1:-build/catalog.sqlite}
mkdir -p "$(dirname "$work")"
build() { williams-doe catalog build "$work" "$@"; }
search() { build --method improve --family williams,permuted --factors 2-40 "$@"; }
prove() { build --method exact --levels "$1" --runs "$2" --factors "$3"; }

search --levels 3-31 --effort 3
search --levels 3-5 --powers 3 --effort 2
search --levels 7-13 --powers 3 --effort 0.6
search --levels 3-7 --powers 4 --effort 0.6

build --method exact --levels 3-13
build --method exact --levels 17-31 --factors 3-10
prove 17,19 289,361 11-13
prove 23 529 11
prove 3 27,81 4-24
prove 5 125 4-17
prove 7 343 4-12
prove 11 1331 4-11
prove 13 2197 4-9
prove 5 625 5-16
prove 7 2401 5-10

williams-doe catalog verify "$work"
williams-doe catalog export "$work" --force -o src/williams_doe/_shipped/catalog.json
