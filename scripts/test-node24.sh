#!/usr/bin/env bash
# Tests the newest of everything, in a clone of HEAD: the suite on Effect 4, Node 24 and ldapts 9, and the client's
# tests on Effect 3 there. The lock file holds ldapts 8, the last for Node 20.
set -euo pipefail

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

npm install --prefix "$scratch/node" --no-save node@24
git clone --quiet "$(dirname "$0")/.." "$scratch/clone"
cd "$scratch/clone"
npm ci --ignore-scripts
npm install --no-save --ignore-scripts ldapts@9

export PATH="$scratch/node/node_modules/.bin:$PATH"
versions=$(node -p 'process.version + " " + JSON.parse(fs.readFileSync("node_modules/ldapts/package.json")).version')
[[ $versions == v24.*" 9."* ]] || { echo "Expected Node 24 and ldapts 9, found $versions." >&2; exit 1; }

# On Node 24 Vitest's workers can outlive it, so each run has a process group of its own, which ends with it.
in_own_group() {
  setsid "$@" &
  local group=$! status=0
  wait "$group" || status=$?
  kill -- "-$group" 2>/dev/null || true
  return "$status"
}
in_own_group npm run test:v4
in_own_group npm test -- test/client test/contract
