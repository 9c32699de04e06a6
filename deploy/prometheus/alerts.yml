# Example alerts; see docs/reference/fleets.md. A sleeping device answers no scrape, so they compare
# counters over a day, and none relies on an unbroken run of samples.
groups:
  - name: dozed
    rules:
      - alert: DozedSilent
        # The file's age at the last scrape. The wait gives a device that has just resumed time to write.
        expr: timestamp(dozed_written_timestamp_seconds) - dozed_written_timestamp_seconds > 12 * 3600
        for: 2h
        labels:
          severity: warning
        annotations:
          summary: dozed on {{ $labels.instance }} has written no metrics for 12 hours. Check that it runs.

      - alert: DozedSleepsLittle
        expr: |
          increase(dozed_asleep_seconds_total[1d])
            / (sum without (phase, mode) (increase(dozed_phase_seconds_total{phase!="normal", mode="enforce"}[1d])) > 4 * 3600)
            < 0.5
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} slept for under half of its idle time. Run dozectl report."

      - alert: DozedSuspendFails
        expr: increase(dozed_failed_suspends_total[1d]) > 50
        labels:
          severity: warning
        annotations:
          summary: Suspend keeps failing on {{ $labels.instance }}. Run dozectl doctor.

      - alert: DozedAppWakesOften
        expr: increase(dozed_app_resumes_total[1d]) > 200
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.app }} woke {{ $labels.instance }} over 200 times in a day."

      - alert: DozedSourceWakesOften
        expr: increase(dozed_source_resumes_total[1d]) > 200
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.source }} woke {{ $labels.instance }} over 200 times in a day."

      - alert: DozedMechanismLost
        expr: last_over_time(dozed_mechanism_available[1d]) < max_over_time(dozed_mechanism_available[7d])
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has lost its mechanism for {{ $labels.task }}. Run dozectl doctor."
