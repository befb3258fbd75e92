needs = [tiering, dependency('libconfig')]
settings = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('settings',
    'config.c', 'normalize.c', 'parse.c', 'table.c', 'types.c',
    include_directories: 'include',
    dependencies: needs,
  ),
)
