needs = [host, settings, state, tiering]
device = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('device',
    'client.c', 'device.c', 'livelock.c', 'proof.c', 'report.c', 'rescue.c',
    'signals.c', 'swap.c', 'watcher.c',
    include_directories: 'include',
    dependencies: needs,
  ),
)
