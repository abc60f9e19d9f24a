# The stages of an analysis. A file's name is its key, and the plan says which keys feed which.


wildcard_constraints:
    key="[0-9a-f-]+",


rule ingest:
    input:
        drflow.upstream("ingest"),
    output:
        "data/store/ingest/{key}.parquet",
    log:
        "data/store/ingest/{key}.log",
    localrule: drflow.is_small(PLAN, "ingest")
    conda:
        "../envs/drflow.yaml"
    resources:
        mem_mb=drflow.memory("ingest"),
        runtime=drflow.runtime("ingest"),
    params:
        python=sys.executable,
    shell:
        "{params.python:q} -m drflow.runs.stages ingest {wildcards.key} 2> {log:q}"


rule prepare:
    input:
        drflow.upstream("prepare"),
    output:
        "data/store/prepare/{key}.parquet",
    log:
        "data/store/prepare/{key}.log",
    localrule: drflow.is_small(PLAN, "prepare")
    conda:
        "../envs/drflow.yaml"
    resources:
        mem_mb=drflow.memory("prepare"),
        runtime=drflow.runtime("prepare"),
    params:
        python=sys.executable,
    shell:
        "{params.python:q} -m drflow.runs.stages prepare {wildcards.key} 2> {log:q}"


rule fit_propensity:
    input:
        drflow.upstream("fit_propensity"),
    output:
        "data/store/fit_propensity/{key}.parquet",
    log:
        "data/store/fit_propensity/{key}.log",
    localrule: drflow.is_small(PLAN, "fit_propensity")
    conda:
        "../envs/drflow.yaml"
    threads: drflow.threads("fit_propensity")
    resources:
        mem_mb=drflow.memory("fit_propensity"),
        runtime=drflow.runtime("fit_propensity"),
    params:
        python=sys.executable,
    shell:
        "DRFLOW_THREADS={threads} {params.python:q} -m drflow.runs.stages fit_propensity {wildcards.key} 2> {log:q}"


rule fit_outcome:
    input:
        drflow.upstream("fit_outcome"),
    output:
        "data/store/fit_outcome/{key}.parquet",
    log:
        "data/store/fit_outcome/{key}.log",
    localrule: drflow.is_small(PLAN, "fit_outcome")
    conda:
        "../envs/drflow.yaml"
    threads: drflow.threads("fit_outcome")
    resources:
        mem_mb=drflow.memory("fit_outcome"),
        runtime=drflow.runtime("fit_outcome"),
    params:
        python=sys.executable,
    shell:
        "DRFLOW_THREADS={threads} {params.python:q} -m drflow.runs.stages fit_outcome {wildcards.key} 2> {log:q}"


rule estimate:
    input:
        drflow.upstream("estimate"),
    output:
        "data/store/estimate/{key}.parquet",
    log:
        "data/store/estimate/{key}.log",
    localrule: drflow.is_small(PLAN, "estimate")
    conda:
        "../envs/drflow.yaml"
    resources:
        mem_mb=drflow.memory("estimate"),
        runtime=drflow.runtime("estimate"),
    params:
        python=sys.executable,
    shell:
        "{params.python:q} -m drflow.runs.stages estimate {wildcards.key} 2> {log:q}"


rule second_opinion:
    input:
        drflow.upstream("second_opinion"),
    output:
        "data/store/second_opinion/{key}.parquet",
    log:
        "data/store/second_opinion/{key}.log",
    localrule: drflow.is_small(PLAN, "second_opinion")
    conda:
        "../envs/drflow.yaml"
    resources:
        mem_mb=drflow.memory("second_opinion"),
        runtime=drflow.runtime("second_opinion"),
    params:
        python=sys.executable,
    shell:
        "{params.python:q} -m drflow.runs.stages second_opinion {wildcards.key} 2> {log:q}"


rule bootstrap:
    input:
        drflow.upstream("bootstrap"),
    output:
        "data/store/bootstrap/{key}.parquet",
    log:
        "data/store/bootstrap/{key}.log",
    conda:
        "../envs/drflow.yaml"
    resources:
        mem_mb=drflow.memory("bootstrap"),
        runtime=drflow.runtime("bootstrap"),
    params:
        python=sys.executable,
    shell:
        "{params.python:q} -m drflow.runs.stages bootstrap {wildcards.key} 2> {log:q}"


rule combine:
    input:
        drflow.upstream("combine"),
    output:
        "data/store/combine/{key}.parquet",
    log:
        "data/store/combine/{key}.log",
    localrule: True
    conda:
        "../envs/drflow.yaml"
    params:
        python=sys.executable,
    shell:
        "{params.python:q} -m drflow.runs.stages combine {wildcards.key} 2> {log:q}"


rule render_report:
    input:
        drflow.upstream("report"),
    output:
        "data/store/report/{key}.zip",
    log:
        "data/store/report/{key}.log",
    localrule: True
    conda:
        "../envs/drflow.yaml"
    params:
        python=sys.executable,
    shell:
        "{params.python:q} -m drflow.runs.stages report {wildcards.key} 2> {log:q}"
