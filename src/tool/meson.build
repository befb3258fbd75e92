needs = [base]
tool = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('tool',
    'format.c', 'messages.c', 'programs.c',
    include_directories: 'include',
    dependencies: needs,
  ),
)
