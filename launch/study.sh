#!/usr/bin/env bash
# The communication study. Run it again to go on; a finished run folder is kept and reused.
#   launch/study.sh FOLDER [DATA_FILE]
# DATA_FILE is fitted by logistic regression with a ridge. QUICK=1 takes three seeds and no tuning.
set -euo pipefail

out=${1:?usage: study.sh FOLDER [DATA_FILE]} data=${2:-}
python=${PYTHON:-python} agents=${AGENTS:-8}
common=(--seed 0-9 --tune --max-steps 10000 --tol 1e-9) counts=(4 16)
paced=(--method sliding --seed 0-4 --tol 1e-7 --pace 0.005)
if [[ -n ${QUICK:-} ]]; then common=(--seed 0-2 --max-steps 2000) counts=(4) paced+=(--seed 0 --pace 0.002); fi

run() {
  local folder=$out/runs/$1 ranks=$2
  shift 2
  if [[ -f $folder/summary.json ]]; then set -- --resume "$folder"; else set -- "$@" --out "$folder"; fi
  echo "$folder"
  # Code 3 means that some run did not converge, which is a finding.
  "$(dirname "$0")/local.sh" "$ranks" "$@" >"$folder.log" || [[ $? -eq 3 ]]
}

mkdir -p "$out/runs"
published=primal-dual:ramp=off,pg-extra:ramp=off,admm:ramp=off,nids,relaxed-admm,coca
smooth=nids,relaxed-admm,coca,gradient-tracking,push-pull,opapc,proxskip,lead
run 1-methods "$agents" example2 "${common[@]}" --method "sliding,$published,pg-extra,admm,euler,subgradient"
run 2-graphs "$agents" example2 "${common[@]}" --method sliding --graph star,torus,exponential
run 3-codecs "$agents" example2 "${common[@]}" --method sliding --codec float32,delta:2,qsgd:2,topk:3
run 4-loss "$agents" example2 "${common[@]}" --method sliding,relaxed-admm --packet-loss 0.3
run 4-sleep "$agents" example2 "${common[@]}" --method sliding,relaxed-admm --activation 0.5
run 4-delay "$agents" example2 "${common[@]}" --method sliding,relaxed-admm --delay 3
run 5-smooth "$agents" example3 "${common[@]}" --method "sliding,$smooth"
for count in "${counts[@]}"; do
  run "6-agents-$count" "$count" example2 "${common[@]}" --method sliding,relaxed-admm
done
for free in "" --free; do
  run "7-equal${free#-}" "$agents" example2 "${paced[@]}" $free
  run "7-slow${free#-}" "$agents" example2 "${paced[@]}" $free --slow 0:10
  run "7-stalls${free#-}" "$agents" example2 "${paced[@]}" $free --stalls 0.05:20
done
if [[ -n $data ]]; then
  if [[ ! -f $out/data/problem.toml ]]; then
    "$python" -m mpi_agents split "$data" "$out/data" --loss logistic --l2 1 --agents "$agents"
  fi
  run 7-data "$agents" "$out/data" "${common[@]:2}" --max-steps 1500 \
    --method sliding,relaxed-admm,relaxed-admm:metric=off,nids,nids:metric=off,opapc
fi
"$python" -m mpi_agents report "$out"/runs/*/ --out "$out/report"
