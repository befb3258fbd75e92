needs = [blockdev, settings, tool]
client = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('client',
    'find.c', 'link.c', 'report.c', 'swap.c',
    include_directories: 'include',
    dependencies: needs,
  ),
)
