supervisor_sources = files(
  'dead.c', 'down.c', 'filesystem.c', 'fill.c', 'instant.c', 'journal.c',
  'main.c', 'plan.c', 'save.c', 'submounts.c', 'supervise.c', 'timer.c', 'up.c',
  'write_back.c',
)
