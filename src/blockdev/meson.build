needs = [base, protocol, dependency('libnl-genl-3.0'), dependency('mount')]
liburing = dependency('liburing', version: '>= 2.3', required: get_option('ublk'))
has_ublk = liburing.found() and cc.has_header('linux/ublk_cmd.h', required: get_option('ublk'))
if has_ublk
  needs += liburing
endif
summary('ublk', has_ublk)

blockdev = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('blockdev',
    'disks.c', 'holders.c', 'mounts.c', 'nbd.c', 'queue.c', 'swap_areas.c',
    has_ublk ? 'ublk_control.c' : 'ublk_absent.c',
    include_directories: 'include',
    dependencies: needs,
  ),
)
