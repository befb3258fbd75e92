needs = [device]
control = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('control',
    'commands.c', 'server.c',
    include_directories: 'include',
    dependencies: needs,
  ),
)
