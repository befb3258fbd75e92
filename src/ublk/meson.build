ublk = declare_dependency(
  include_directories: 'include',
  dependencies: device,
  link_with: static_library('ublk',
    has_ublk ? ['disk.c', 'queue.c'] : 'absent.c',
    include_directories: 'include',
    dependencies: device,
  ),
)
