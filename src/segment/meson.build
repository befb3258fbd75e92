needs = [base]
segment = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('segment',
    'segment.c',
    include_directories: 'include',
    dependencies: needs,
  ),
)
