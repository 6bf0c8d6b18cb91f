# Prometheus alert rules for capgate. They expect the job name `capgate` and a scrape interval of at most 30 s.
# `critical` means that calls are failing. `warning` means that redundancy is lost, or that something needs attention
# during working hours. docs/operating/monitoring.md says what to do about each alert.

groups:
  - name: capgate-process
    rules:
      - alert: CapgateDown
        expr: up{job="capgate"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          description: See `systemctl status capgate`. This alert also fires if Prometheus has the wrong token.

      - alert: CapgateNotScraped
        expr: absent(up{job="capgate"})
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No gateway is scraped as the job capgate
          description: The loss of a gateway would raise no alert.

      - alert: CapgateRestarted
        expr: max without (route) (resets(capgate_route_dialogues_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has restarted"
          description: Unless it has `state_dir` or is in a cluster, the calls that were open are no longer supervised. `journalctl -u capgate` has the cause.

      - alert: CapgateConfigRefused
        expr: capgate_config_refused == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its configuration"
          description: It still runs on the previous configuration, and may fail to start with the new file. `capgate ctl reload` gives the cause.

  - name: capgate-continuity
    rules:
      - alert: CapgateDialoguesNotKept
        expr: capgate_state_failing == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write to its disk or its store"
          description: Calls go on, but a restart or a crash would lose them. The log has the cause.

      - alert: CapgateDialoguesNotRestored
        expr: capgate_state_restorations_total{outcome=~"no_room|unreadable"} > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} could not restore {{ $value }} dialogues: {{ $labels.outcome }}"
          description: Those calls are no longer supervised. For no_room, raise `dialogues.max_open`.

      - alert: CapgateNodeWithdrawn
        expr: capgate_node_state{state="withdrawn"} == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is out of its cluster"
          description: It reaches neither the store nor another node, or the store refuses it. The log says which.

      - alert: CapgateNodeOutOfReach
        expr: capgate_cluster_unreachable_peers > 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach a node that serves"
          description: Messages for that node's calls fail here. `capgate ctl status` names the node. Take one of the two out of service.

  - name: capgate-signalling
    rules:
      - alert: CapgateIsolated
        expr: max without (link) (capgate_link_up) == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no active link"
          description: Switches give every call its default handling. The log says why each link failed.

      - alert: CapgateLinkDown
        expr: capgate_link_up == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} is down"
          description: The log says why.

      - alert: CapgateLinkFlapping
        expr: increase(capgate_link_connections_total[15m]) > 5
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} keeps connecting"
          description: Each failure loses the messages in its socket. Compare the timers of both ends.

      - alert: CapgatePathLost
        expr: capgate_link_lost_paths > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} has lost an SCTP path"
          description: The log names the address that does not answer.

      - alert: CapgateDestinationUnreachable
        expr: max without (link) (capgate_destination_available) == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "No link leads to point code {{ $labels.point_code }}"
          description: Each of its links is down or has had a DUNA for it.

      - alert: CapgateMessagesLost
        expr: rate(capgate_link_drops_total{reason=~"unreachable|outage|congested|link_down|too_long|orphaned|withdrawn"}[2m]) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "Link {{ $labels.link }} keeps losing messages: {{ $labels.reason }}"
          description: Charging reports may be among them.

      - alert: CapgateMessagesRefused
        expr: >-
          rate(capgate_link_drops_total{reason=~"bad_m3ua|bad_sccp|bad_tcap|bad_component|unexpected_m3ua|wrong_point_code|wrong_sender|reassembly|no_route|no_translation|hop_limit|loop"}[5m])
          > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Messages from link {{ $labels.link }} are refused: {{ $labels.reason }}"
          description: The peer or the configuration is at fault. See `capgate ctl errors` and the log.

  - name: capgate-service
    rules:
      - alert: CapgateDialoguesFailing
        expr: >-
          sum without (cause) (rate(capgate_route_endings_total{cause=~"no_backend|timeout|refused|returned|link_down|undeliverable|malformed|untranslatable|backend_lost"}[2m]))
          / sum without (cause) (rate(capgate_route_endings_total[2m]))
          > 0.01
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the dialogues on route {{ $labels.route }} fail"
          description: Those calls are released or go uncharged. The dashboard shows the causes.

      - alert: CapgateShedding
        expr: >-
          sum without (cause) (rate(capgate_route_endings_total{cause=~"overload|limited|gapped"}[2m]))
          / sum without (cause) (rate(capgate_route_endings_total[2m]))
          > 0.01
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "Route {{ $labels.route }} sheds {{ $value | humanizePercentage }} of its dialogues"
          description: A limit, a backend's CallGap, a full table or a congested link gives them the fallback.

      # The links can be up while the STPs translate the global title to somewhere else.
      - alert: CapgateTrafficStopped
        expr: >-
          rate(capgate_route_dialogues_total[5m]) == 0
          and rate(capgate_route_dialogues_total[1h] offset 5m) > 1
        labels: {severity: warning}
        annotations:
          summary: "Route {{ $labels.route }} has had no dialogue for 5 minutes"
          description: It had more than one a second in the hour before. Check the routes and the STPs' translations.

      - alert: CapgateBackendDown
        expr: capgate_backend_state{state="down"} == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Backend {{ $labels.backend }} is down"
          description: "`capgate ctl status` says whether it is unreachable or is failing to answer."

      - alert: CapgateBackendLeftDraining
        expr: capgate_backend_state{state="draining"} == 1
        for: 12h
        labels: {severity: warning}
        annotations:
          summary: "Backend {{ $labels.backend }} has been draining for 12 hours"
          description: "`capgate ctl enable` puts it back in service."

      - alert: CapgateBackendSlow
        expr: histogram_quantile(0.99, rate(capgate_backend_answer_seconds_bucket[5m])) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Backend {{ $labels.backend }} takes {{ $value | humanizeDuration }} to answer"
          description: That is the 99th percentile. Callers wait this long before the call is set up.

      - alert: CapgateRewriteFailing
        expr: increase(capgate_rewrites_total{outcome="failed"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Rule {{ $labels.rule }} cannot rewrite {{ $labels.field }}"
          description: Those messages passed without this rule's edits, or their calls got the route's fallback.

      - alert: CapgateMirrorLosing
        expr: rate(capgate_mirror_drops_total{reason=~"backlog|disk|unreachable|congested"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Mirror {{ $labels.mirror }} loses messages: {{ $labels.reason }}"
          description: Live calls are not affected.
