global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files: [alerts.yml]

# A service's name resolves to each of its containers, so every replica is found.
scrape_configs:
  - job_name: ingest
    dns_sd_configs: [{names: [ingest], type: A, port: 9701}]
  - job_name: estimate
    dns_sd_configs: [{names: [estimate], type: A, port: 9702}]
  - job_name: predict
    dns_sd_configs: [{names: [predict], type: A, port: 9703}]
  - job_name: archive
    dns_sd_configs: [{names: [archive], type: A, port: 9705}]
  - job_name: dashboard
    dns_sd_configs: [{names: [dashboard], type: A, port: 9700}]
