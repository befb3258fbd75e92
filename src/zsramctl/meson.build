zsramctl_sources = files(
  'advise.c', 'cgroups.c', 'doctor.c', 'doctor_config.c', 'doctor_device.c',
  'findings.c', 'generate.c', 'import.c', 'json.c', 'list.c', 'main.c',
  'metrics.c', 'naming.c', 'relay.c', 'roster.c', 'set.c', 'setup.c',
  'shares.c', 'sleep.c', 'stats.c', 'top.c', 'verify.c',
)
