zsramctl_sources = files(
  'advise.c', 'changes.c', 'dead.c', 'doctor.c', 'doctor_device.c',
  'down.c', 'export.c', 'filesystem.c', 'findings.c', 'format.c', 'generate.c',
  'guard.c', 'hibernate.c', 'holders.c', 'import.c', 'instant.c', 'journal.c', 'link.c',
  'list.c', 'main.c', 'messages.c', 'mirror.c', 'naming.c', 'netlink.c',
  'pause.c', 'plan.c', 'relay.c', 'report.c', 'reserve.c', 'save.c', 'set.c',
  'sleep.c', 'stats.c', 'submounts.c', 'supervise.c', 'swap.c', 'system.c', 'top.c',
  'up.c', 'usage.c',
)
