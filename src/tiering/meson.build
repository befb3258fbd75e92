needs = [store]
tiering = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('tiering',
    'background.c', 'batch.c', 'budgets.c', 'commands.c', 'compress.c',
    'dedup.c', 'evict.c', 'headroom.c', 'helper.c', 'job.c', 'pass.c',
    'policy.c', 'reclaim.c', 'scan.c', 'select.c', 'survey.c', 'tiering.c',
    'wait.c', 'workspace.c',
    include_directories: 'include',
    dependencies: needs,
  ),
)
