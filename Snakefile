# Runs one study: `snakemake --cores 2 [--config study=STUDY.yaml]`. `drflow run` starts this same workflow.

from drflow.runs.stages import rules as drflow

RUN = drflow.rules_for(config, workflow)


rule publish:
    input:
        lambda wildcards: RUN.finished(checkpoints),
    output:
        RUN.published(),
    log:
        RUN.marker("publish.log") if RUN.hosted else RUN.pattern("", "publish.log"),
    localrule: True
    conda:
        "workflow/envs/drflow.yaml"
    params:
        command=lambda wildcards: RUN.command(),
        plans=RUN.identifiers,
    shell:
        drflow.logged("{params.command} publish {params.plans}")


include: "workflow/rules/stages.smk"


if RUN.hosted:

    include: "workflow/rules/planning.smk"
