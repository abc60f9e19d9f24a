# Runs one study: `snakemake --cores 2 [--config study=STUDY.yaml]`. `drflow run` starts this same workflow.

import sys

from drflow.runs.stages import rules as drflow

PLAN = drflow.plan_for(config, workflow)


# It has no output, so it always runs: it copies the keyed results to reports/.
rule publish:
    input:
        drflow.outputs(PLAN),
    log:
        "data/store/publish.log",
    localrule: True
    conda:
        "workflow/envs/drflow.yaml"
    params:
        python=sys.executable,
        plan=PLAN,
    shell:
        "{params.python:q} -m drflow.runs.stages publish {params.plan} 2> {log:q}"


include: "workflow/rules/analysis.smk"
include: "workflow/rules/simulation.smk"


onsuccess:
    drflow.announce_success(PLAN)


onerror:
    drflow.announce_failure(PLAN)
