# One rule for each stage. A file's name is its key, and the plan says which keys feed which.

for stage in drflow.STAGES:

    rule:
        name:
            drflow.rule_of(stage)
        input:
            RUN.inputs(stage),
        output:
            RUN.output(stage),
        log:
            RUN.pattern(stage, "{key}.log"),
        wildcard_constraints:
            key=RUN.keys,
        localrule: RUN.is_small(stage)
        conda:
            "../envs/drflow.yaml"
        threads: RUN.threads(stage)
        resources:
            mem_mb=RUN.memory(stage),
            runtime=RUN.runtime(stage),
        params:
            command=lambda wildcards: RUN.command(),
            stage=stage,
        shell:
            drflow.logged("DRFLOW_THREADS={threads} {params.command} {params.stage} {wildcards.key}")
