#!/usr/bin/env bash
# Runs the suite on Node 24 with ldapts 9, in a clone of HEAD. The lock file holds ldapts 8, the last for Node 20.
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
npm run build
npm test
