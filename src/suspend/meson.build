needs = [client, memory]
suspend = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('suspend',
    'attached.c', 'guard.c', 'hibernate.c', 'pause.c', 'roles.c', 'sleep.c',
    'tracer.c',
    include_directories: 'include',
    dependencies: needs,
  ),
)
