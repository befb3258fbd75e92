needs = [base]
service = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('service',
    'cgroup.c', 'memcg.c', 'notify.c', 'systemd.c',
    include_directories: 'include',
    dependencies: needs,
  ),
)
