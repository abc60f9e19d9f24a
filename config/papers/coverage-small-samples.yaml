title: Coverage in small samples, by the default intervals and by the sandwich
design: simulation
replicates: 1000
published: published/coverage-small-samples.csv
study: {estimators: [aipw]}
scenarios:
  - &case0
    name: 100 subjects, 10 covariates
    generator: independent_subjects
    data: {n: 100, p: 10}
    truth: [{term: 'difference[1 vs 0]', value: 1}]
    study: &study0 {design: point_treatment, outcome: y, treatment: a, covariates: [x1, x2, x3, x4, x5, x6, x7, x8, x9, x10]}
  - {<<: *case0, name: '100 subjects, 10 covariates; sandwich', study: {<<: *study0, standard_errors: sandwich}}
  - &case1
    name: 200 subjects, 10 covariates
    generator: independent_subjects
    data: {n: 200, p: 10}
    truth: [{term: 'difference[1 vs 0]', value: 1}]
    study: &study1 {design: point_treatment, outcome: y, treatment: a, covariates: [x1, x2, x3, x4, x5, x6, x7, x8, x9, x10]}
  - {<<: *case1, name: '200 subjects, 10 covariates; sandwich', study: {<<: *study1, standard_errors: sandwich}}
  - &case2
    name: 10 clusters
    generator: clustered
    data: {clusters: 10}
    truth: [{term: 'difference[1 vs 0]', value: 1}]
    study: &study2 {design: point_treatment, outcome: y, treatment: a, covariates: [x1], cluster: site}
  - {<<: *case2, name: '10 clusters; sandwich', study: {<<: *study2, standard_errors: sandwich}}
  - &case3
    name: 20 clusters
    generator: clustered
    data: {clusters: 20}
    truth: [{term: 'difference[1 vs 0]', value: 1}]
    study: &study3 {design: point_treatment, outcome: y, treatment: a, covariates: [x1], cluster: site}
  - {<<: *case3, name: '20 clusters; sandwich', study: {<<: *study3, standard_errors: sandwich}}
  - &case4
    name: 40 clusters
    generator: clustered
    data: {clusters: 40}
    truth: [{term: 'difference[1 vs 0]', value: 1}]
    study: &study4 {design: point_treatment, outcome: y, treatment: a, covariates: [x1], cluster: site}
  - {<<: *case4, name: '40 clusters; sandwich', study: {<<: *study4, standard_errors: sandwich}}
  - &case5
    name: 20 uneven clusters, confounded
    generator: clustered
    data: {clusters: 20, uneven: 1}
    truth: [{term: 'difference[1 vs 0]', value: 1}]
    study: &study5 {design: point_treatment, outcome: y, treatment: a, covariates: [x1, x2], cluster: site}
  - {<<: *case5, name: '20 uneven clusters, confounded; sandwich', study: {<<: *study5, standard_errors: sandwich}}
  - &case6
    name: 400 subjects, poor overlap
    generator: independent_subjects
    data: {n: 400, p: 3, confounding: 2}
    truth: [{term: 'difference[1 vs 0]', value: 1}]
    study: &study6 {design: point_treatment, outcome: y, treatment: a, covariates: [x1, x2, x3]}
  - {<<: *case6, name: '400 subjects, poor overlap; sandwich', study: {<<: *study6, standard_errors: sandwich}}
  - &case7
    name: 500 subjects, rare events
    generator: rare_events
    data: {n: 500}
    truth: [{term: 'difference[1 vs 0]', value: 0.02}]
    study: &study7 {design: point_treatment, outcome: y, treatment: a, covariates: [x1, x2]}
  - {<<: *case7, name: '500 subjects, rare events; sandwich', study: {<<: *study7, standard_errors: sandwich}}
  - &case8
    name: A trial of 120 with dropout
    generator: small_trial
    data: {n: 120}
    truth: [{term: 'difference[1 vs 0]', value: 1, visit: y4}]
    study: &study8 {design: dropout, group: arm, covariates: [y0], visits: [{outcome: y1}, {outcome: y2}, {outcome: y3}, {outcome: y4}]}
  - {<<: *case8, name: 'A trial of 120 with dropout; sandwich', study: {<<: *study8, standard_errors: sandwich}}
  - &case9
    name: 300 subjects, uneven weights
    generator: unevenly_sampled
    data: {n: 300}
    truth: [{term: 'difference[1 vs 0]', value: 1}]
    study: &study9 {design: point_treatment, outcome: y, treatment: a, covariates: [x1, x2, x3], weights: w}
  - {<<: *case9, name: '300 subjects, uneven weights; sandwich', study: {<<: *study9, standard_errors: sandwich}}
  - &case10
    name: 400 subjects, good overlap
    generator: independent_subjects
    data: {n: 400, p: 3}
    truth: [{term: 'difference[1 vs 0]', value: 1}]
    study: &study10 {design: point_treatment, outcome: y, treatment: a, covariates: [x1, x2, x3]}
  - {<<: *case10, name: '400 subjects, good overlap; sandwich', study: {<<: *study10, standard_errors: sandwich}}
