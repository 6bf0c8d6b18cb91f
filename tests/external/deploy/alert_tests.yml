# For `promtool test rules`. Each check lists all that fires at its time, so a false alarm fails it too.

rule_files: [../../../deploy/alerts.yml]
evaluation_interval: 1m

tests:
  - name: a gateway that does not answer for a minute
    interval: 1m
    input_series:
      - {series: 'up{job="capgate",instance="gw"}', values: 1 1 0 0}
      - {series: 'up{job="other",instance="db"}', values: 0x3}
    promql_expr_test:
      - eval_time: 2m
        expr: &firing sum without (alertstate, severity) (ALERTS{alertstate="firing"})
        exp_samples: []
      - eval_time: 3m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CapgateDown",instance="gw",job="capgate"}', value: 1}

  - name: no gateway in the job
    interval: 1m
    input_series:
      - {series: 'up{job="other"}', values: 1x5}
    promql_expr_test:
      - {eval_time: 4m, expr: *firing, exp_samples: []}
      - eval_time: 5m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CapgateNotScraped",job="capgate"}', value: 1}

  - name: a restart, once for all routes
    interval: 1m
    input_series:
      - &scraped {series: 'up{job="capgate"}', values: 1x720}
      - {series: 'capgate_route_dialogues_total{route="a"}', values: 10 20 1+10x20}
      - {series: 'capgate_route_dialogues_total{route="b"}', values: 10 20 1+10x20}
    promql_expr_test:
      - {eval_time: 1m, expr: *firing, exp_samples: []}
      - eval_time: 2m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CapgateRestarted"}', value: 1}
      - {eval_time: 20m, expr: *firing, exp_samples: []}

  - name: a refused file that is not mended at once
    interval: 1m
    input_series:
      - *scraped
      - {series: 'capgate_config_refused', values: 1 1 0 1x5}
    promql_expr_test:
      - {eval_time: 7m, expr: *firing, exp_samples: []}
      - eval_time: 8m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CapgateConfigRefused"}', value: 1}

  - name: one STP of a pair, then both
    interval: 1m
    input_series:
      - *scraped
      - {series: 'capgate_link_up{link="a"}', values: 1 0x5}
      - {series: 'capgate_link_up{link="b"}', values: 1 1 1 0x3}
    promql_expr_test:
      - {eval_time: 1m, expr: *firing, exp_samples: []}
      - eval_time: 2m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CapgateLinkDown",link="a"}', value: 1}
      - eval_time: 4m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CapgateLinkDown",link="a"}', value: 1}
          - {labels: '{alertname="CapgateLinkDown",link="b"}', value: 1}
          - {labels: '{alertname="CapgateIsolated"}', value: 1}

  - name: a link that flaps, beside one that came back once
    interval: 1m
    input_series:
      - *scraped
      - {series: 'capgate_link_connections_total{link="a"}', values: 1+1x15}
      - {series: 'capgate_link_connections_total{link="b"}', values: 1 2x14}
    promql_expr_test:
      - eval_time: 15m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CapgateLinkFlapping",link="a"}', value: 1}

  - name: a path that stays lost
    interval: 1m
    input_series:
      - *scraped
      - {series: 'capgate_link_lost_paths{link="a"}', values: 0 1x3}
      - {series: 'capgate_link_lost_paths{link="b"}', values: 0 1 0 0}
    promql_expr_test:
      - eval_time: 3m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CapgatePathLost",link="a"}', value: 1}

  - name: a destination that neither STP reaches
    interval: 1m
    input_series:
      - *scraped
      - {series: 'capgate_destination_available{link="a",point_code="201"}', values: 0x4}
      - {series: 'capgate_destination_available{link="b",point_code="201"}', values: 1 1 1 0 0}
    promql_expr_test:
      - {eval_time: 2m, expr: *firing, exp_samples: []}
      - eval_time: 4m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CapgateDestinationUnreachable",point_code="201"}', value: 1}

  - name: lasting losses, but not the burst of one failover
    interval: 1m
    input_series:
      - *scraped
      - {series: 'capgate_link_drops_total{link="a",reason="outage"}', values: 0+5x9}
      - {series: 'capgate_link_drops_total{link="b",reason="link_down"}', values: 0 90x8}
    promql_expr_test:
      - eval_time: 4m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CapgateMessagesLost",link="a",reason="outage"}', value: 1}

  - name: lasting refusals, but not one bad message or what ends at capgate
    interval: 1m
    input_series:
      - *scraped
      - {series: 'capgate_link_drops_total{link="a",reason="no_route"}', values: 0+5x15}
      - {series: 'capgate_link_drops_total{link="a",reason="bad_tcap"}', values: 0 1x14}
      - {series: 'capgate_link_drops_total{link="a",reason="management"}', values: 0+5x15}
      - {series: 'capgate_link_drops_total{link="a",reason="call_gap"}', values: 0+5x15}
    promql_expr_test:
      - eval_time: 11m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CapgateMessagesRefused",link="a",reason="no_route"}', value: 1}

  - name: 2% fail on one route, 0.5% on another, and a third is idle
    interval: 1m
    input_series:
      - *scraped
      - {series: 'capgate_route_endings_total{route="a",cause="end_by_backend"}', values: 0+980x5}
      - {series: 'capgate_route_endings_total{route="a",cause="timeout"}', values: 0+10x5}
      - {series: 'capgate_route_endings_total{route="a",cause="no_backend"}', values: 0+10x5}
      - {series: 'capgate_route_endings_total{route="b",cause="prearranged"}', values: 0+995x5}
      - {series: 'capgate_route_endings_total{route="b",cause="timeout"}', values: 0+5x5}
      - {series: 'capgate_route_endings_total{route="c",cause="timeout"}', values: 7x5}
    promql_expr_test:
      - eval_time: 5m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CapgateDialoguesFailing",route="a"}', value: 1}
    alert_rule_test:
      - eval_time: 5m
        alertname: CapgateDialoguesFailing
        exp_alerts:
          - exp_labels: {route: a, severity: critical}
            exp_annotations:
              summary: 2% of the dialogues on route a fail
              description: Those calls are released or go uncharged. The dashboard shows the causes.

  - name: shedding is told apart from failing
    interval: 1m
    input_series:
      - *scraped
      - {series: 'capgate_route_endings_total{route="a",cause="end_by_backend"}', values: 0+900x5}
      - {series: 'capgate_route_endings_total{route="a",cause="limited"}', values: 0+100x5}
    promql_expr_test:
      - {eval_time: 2m, expr: *firing, exp_samples: []}
      - eval_time: 5m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CapgateShedding",route="a"}', value: 1}

  - name: a busy route falls silent, and a quiet one
    interval: 1m
    input_series:
      - *scraped
      - {series: 'capgate_route_dialogues_total{route="a"}', values: 0+600x60 36000x9}
      - {series: 'capgate_route_dialogues_total{route="b"}', values: 0+6x60 360x9}
    promql_expr_test:
      - {eval_time: 63m, expr: *firing, exp_samples: []}
      - eval_time: 66m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CapgateTrafficStopped",route="a"}', value: 1}

  - name: a backend that is down, and one that is drained and forgotten
    interval: 1m
    input_series:
      - *scraped
      - {series: 'capgate_backend_state{backend="a",state="down"}', values: 1 1 1 0x720}
      - {series: 'capgate_backend_state{backend="b",state="down"}', values: 0x720}
      - {series: 'capgate_backend_state{backend="b",state="draining"}', values: 1x720}
    promql_expr_test:
      - eval_time: 2m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CapgateBackendDown",backend="a",state="down"}', value: 1}
      - {eval_time: 11h, expr: *firing, exp_samples: []}
      - eval_time: 12h
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CapgateBackendLeftDraining",backend="b",state="draining"}', value: 1}

  - name: 5% of one backend's answers are slow, and 0.5% of another's
    interval: 1m
    input_series:
      - *scraped
      - {series: 'capgate_backend_answer_seconds_bucket{backend="a",le="1"}', values: 0+950x9}
      - {series: 'capgate_backend_answer_seconds_bucket{backend="a",le="2.5"}', values: 0+1000x9}
      - {series: 'capgate_backend_answer_seconds_bucket{backend="a",le="+Inf"}', values: 0+1000x9}
      - {series: 'capgate_backend_answer_seconds_bucket{backend="b",le="1"}', values: 0+995x9}
      - {series: 'capgate_backend_answer_seconds_bucket{backend="b",le="2.5"}', values: 0+1000x9}
      - {series: 'capgate_backend_answer_seconds_bucket{backend="b",le="+Inf"}', values: 0+1000x9}
    promql_expr_test:
      - eval_time: 9m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CapgateBackendSlow",backend="a"}', value: 1}

  - name: one failed rewrite
    interval: 1m
    input_series:
      - *scraped
      - {series: 'capgate_rewrites_total{rule="r",field="f",outcome="failed"}', values: 0 0 1}
      - {series: 'capgate_rewrites_total{rule="r",field="f",outcome="applied"}', values: 0+9x2}
    promql_expr_test:
      - {eval_time: 1m, expr: *firing, exp_samples: []}
      - eval_time: 2m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CapgateRewriteFailing",rule="r",field="f",outcome="failed"}', value: 1}

  - name: a full disk, but not the slow reader of a trace
    interval: 1m
    input_series:
      - *scraped
      - {series: 'capgate_mirror_drops_total{mirror="audit",reason="disk"}', values: 0+9x12}
      - {series: 'capgate_mirror_drops_total{mirror="trace",reason="slow_reader"}', values: 0+9x12}
    promql_expr_test:
      - eval_time: 12m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CapgateMirrorLosing",mirror="audit",reason="disk"}', value: 1}

  - name: a cluster in trouble
    interval: 1m
    input_series:
      - *scraped
      - {series: 'capgate_state_failing', values: 0 1 1 0x9}
      - {series: 'capgate_node_state{state="withdrawn"}', values: 0 0 1 1 0x9}
      - {series: 'capgate_node_state{state="serving"}', values: 1 1 0 0 1x9}
      - {series: 'capgate_cluster_unreachable_peers', values: 0x2 1 1 0x9}
      - {series: 'capgate_state_restorations_total{outcome="restored"}', values: 500x9}
      - {series: 'capgate_state_restorations_total{outcome="no_room"}', values: 0x4 7}
    promql_expr_test:
      - {eval_time: 1m, expr: *firing, exp_samples: []}
      - eval_time: 2m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CapgateDialoguesNotKept"}', value: 1}
      - eval_time: 3m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CapgateNodeWithdrawn",state="withdrawn"}', value: 1}
      - eval_time: 4m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CapgateNodeOutOfReach"}', value: 1}
      - eval_time: 5m
        expr: *firing
        exp_samples:
          - {labels: '{alertname="CapgateDialoguesNotRestored",outcome="no_room"}', value: 1}
