needs = [base, service, zsmalloc]
memory = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('memory',
    'ballast.c', 'cgroups.c', 'interrupt.c', 'memory.c', 'protect.c',
    'vmstat.c', 'watchdog.c', 'zones.c',
    include_directories: 'include',
    dependencies: needs,
  ),
)
