needs = [host, settings, state, tiering]
device = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('device',
    'attachment.c', 'client.c', 'device.c', 'livelock.c', 'metadata.c',
    'proof.c', 'report.c', 'rescue.c', 'saver.c', 'signals.c', 'swap.c',
    'watcher.c',
    c_args: install_paths,
    include_directories: 'include',
    dependencies: needs,
  ),
)
