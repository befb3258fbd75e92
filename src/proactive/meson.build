needs = [client, service]
proactive = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('proactive',
    'law.c', 'obstacles.c', 'proactive.c',
    include_directories: 'include',
    dependencies: needs,
  ),
)
