needs = [tiering, dependency('libconfig')]
settings = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('settings',
    'config.c', 'normalize.c', 'parse.c', 'table.c', 'text.c', 'text_file.c',
    'types.c', 'warnings.c',
    include_directories: 'include',
    dependencies: needs,
  ),
)
