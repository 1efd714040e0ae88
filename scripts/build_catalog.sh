#!/usr/bin/env bash
# Makes the shipped catalogue. Run it again after an interruption: it resumes.
set -euo pipefail
cd "$(dirname "$0")/.."
work=${1:-build/catalog.sqlite}
mkdir -p "$(dirname "$work")"
build() { williams-doe catalog build "$work" "$@"; }
search() { build --method improve --family williams,permuted --factors 2-40 "$@"; }
prove() { build --method exact --levels "$1" --runs "$2" --factors "$3"; }
free() { build --family free --levels "$1" --runs "$2" --factors "$3" --effort "$4"; }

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

# The free family: first the paper's sizes, then the other regular ones that are much used.
free 11 121 12 61
free 11 121 11 20
free 11 121 3-10 5
free 7 49 3-8 20
free 5 25 3-6 50
free 5 125 4-12 2
free 8 64 3-8 2
free 9 81 3-10 2
free 13 169 3-10 2
# Sizes with a tested record, where a good design is rare enough to need a long search.
while read -r levels runs factors; do free "$levels" "$runs" "$factors" 12; done << 'SIZES'
3 18,24,36,48,54 4-8
4 16,24,32,48 3-6
5 15,20,30,35,40,50,60 3-6
6 24,48 3-5
7 35 4
10 40,80 4,6
SIZES
free 25 25 3-4 100
build --family free --levels 2,3,3,4,4,6 --runs 48 --effort 12
build --family free --levels 3,3,5,5/2,3,5,5 --runs 30 --effort 12
build --family free --levels 2,2,3,3,5 --runs 60 --effort 12
build --family free --levels 3,3,3,5,5,7 --runs 105 --effort 12
# Every size up to 105 runs that has balanced levels and a mirror.
for levels in 3 4 5 7; do
    for factors in $(seq 3 10); do
        first=$(((2 * factors + levels - 1) / levels * levels))
        free "$levels" "$(seq -s, "$first" "$levels" 105)" "$factors" 1.5
    done
done

# The spread family, at the paper's sizes.
for levels in 5 7 11; do
    build --family spread --levels "$levels" --runs $((levels * levels)) --factors "3-$((levels + 1))" --effort 25
done

williams-doe catalog verify "$work"
williams-doe catalog export "$work" --force -o src/williams_doe/_shipped/catalog.json
