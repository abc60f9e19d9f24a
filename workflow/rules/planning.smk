# The keys depend on the study file and on the table's columns, which are known only once any earlier rule has run.


checkpoint plan_ingest:
    input:
        RUN.sources,
    output:
        touch(RUN.marker("drafted")),
    log:
        RUN.marker("drafted.log"),
    localrule: True
    conda:
        "../envs/drflow.yaml"
    resources:
        division=RUN.division,
    params:
        command=lambda wildcards: RUN.planning(draft=True),
    shell:
        drflow.logged("{params.command} --division {resources.division}")


checkpoint plan_stages:
    input:
        lambda wildcards: RUN.ingested(checkpoints),
    output:
        touch(RUN.marker("planned")),
    log:
        RUN.marker("planned.log"),
    localrule: True
    conda:
        "../envs/drflow.yaml"
    resources:
        division=RUN.division,
    params:
        command=lambda wildcards: RUN.planning(draft=False),
    shell:
        drflow.logged("{params.command} --division {resources.division}")
