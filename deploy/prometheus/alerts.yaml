# Prometheus alert rules for vroom's agents. They expect the scrape job to be
# named vroom. The manual's monitoring.md says what to do about each.
groups:
  - name: vroom
    rules:
      - alert: VroomAgentDown
        # The scheduler cordons a host before it switches that off.
        expr: up{job="vroom"} == 0 unless on (instance) last_over_time(vroom_host_cordoned[3d]) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The agent at {{ $labels.instance }} does not answer
          description: Its routers still forward, but changes to their routes do not reach the data plane.

      - alert: VroomRouterStopped
        expr: vroom_router_state{state="stopped"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The daemons of {{ $labels.router }} do not run
          description: '"vroom logs {{ $labels.router }}" says why.'

      - alert: VroomRouterProblem
        expr: vroom_router_problem == 1 unless on (instance, router) vroom_router_state{state="stopped"} == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.router }} has a problem, such as a full data plane'
          description: '"vroom get routers" names it.'

      - alert: VroomBadVerdict
        expr: time() - vroom_last_bad_verdict_timestamp_seconds < 3600
        labels: {severity: warning}
        annotations:
          summary: A migration from {{ $labels.instance }} was noticed
          description: '"vroom get migrations" lists it, and "vroom get migration ID" has the evidence.'

      - alert: VroomMigrationUnfinished
        expr: vroom_migration_open_seconds{state="unfinished"}
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.router }} depends on two hosts, since its migration cannot finish'
          description: '"vroom resolve {{ $labels.migration }}" says how it stands.'

      - alert: VroomMigrationSlow
        expr: vroom_migration_open_seconds{state!="unfinished"} > 1800
        labels: {severity: warning}
        annotations:
          summary: The migration of {{ $labels.router }} is still {{ $labels.state }} after half an hour
          description: '"vroom get migration {{ $labels.migration }}" shows where it is.'

      - alert: VroomMigrationRolledBack
        expr: increase(vroom_migrations_total{result="rolled_back"}[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: A migration from {{ $labels.instance }} failed or was aborted
          description: The router runs where it did. "vroom get migrations" gives the reason.

      - alert: VroomCertificateExpiring
        expr: vroom_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations:
          summary: The certificate of {{ $labels.instance }} expires within two weeks
          description: Renew it with "vroom pki renew". The agent takes up the new file by itself.
