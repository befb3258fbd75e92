needs = [base]
protocol = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('protocol',
    'paths.c', 'sockets.c',
    include_directories: 'include',
    dependencies: needs,
  ),
)
