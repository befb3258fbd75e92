supervisor_sources = files(
  'adopt.c', 'child.c', 'dead.c', 'down.c', 'filesystem.c', 'fill.c',
  'instant.c', 'journal.c', 'main.c', 'plan.c', 'reclaimer.c', 'record.c',
  'reload.c', 'save.c', 'standby.c', 'submounts.c', 'supervise.c', 'timer.c',
  'up.c', 'write_back.c',
)
