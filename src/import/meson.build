needs = [settings, cc.find_library('m')]
importer = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('import',
    'assignments.c', 'expression.c', 'generator.c', 'import.c', 'ini.c',
    'output.c', 'shell.c', 'size.c', 'zramswap.c',
    include_directories: 'include',
    dependencies: needs,
  ),
)
