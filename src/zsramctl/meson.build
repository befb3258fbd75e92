zsramctl_sources = files(
  'advise.c', 'doctor.c', 'down.c', 'export.c', 'format.c', 'link.c', 'list.c',
  'main.c', 'messages.c', 'relay.c', 'report.c', 'stats.c', 'system.c',
  'top.c', 'up.c',
)
