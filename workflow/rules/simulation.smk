# The stages of a simulation study.


rule simulate:
    input:
        drflow.upstream("simulate"),
    output:
        "data/store/simulate/{key}.parquet",
    log:
        "data/store/simulate/{key}.log",
    conda:
        "../envs/drflow.yaml"
    resources:
        mem_mb=drflow.memory("simulate"),
        runtime=drflow.runtime("simulate"),
    params:
        python=sys.executable,
    shell:
        "{params.python:q} -m drflow.runs.stages simulate {wildcards.key} 2> {log:q}"


rule simulation_report:
    input:
        drflow.upstream("simulation_report"),
    output:
        "data/store/simulation_report/{key}.zip",
    log:
        "data/store/simulation_report/{key}.log",
    localrule: True
    conda:
        "../envs/drflow.yaml"
    params:
        python=sys.executable,
    shell:
        "{params.python:q} -m drflow.runs.stages simulation_report {wildcards.key} 2> {log:q}"
