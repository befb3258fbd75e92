zsramctl_sources = files(
  'advise.c', 'doctor.c', 'doctor_device.c', 'export.c', 'findings.c',
  'generate.c', 'import.c', 'list.c', 'main.c', 'naming.c', 'relay.c',
  'set.c', 'setup.c', 'sleep.c', 'stats.c', 'top.c',
)
