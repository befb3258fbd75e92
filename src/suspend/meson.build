needs = [client, memory]
suspend = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('suspend',
    'guard.c', 'hibernate.c', 'pause.c', 'sleep.c',
    include_directories: 'include',
    dependencies: needs,
  ),
)
