# yaml-language-server: $schema=../schema.json
#
# One device that pays from many accounts, as that of someone who runs mules or stolen accounts does.
#
# Needs the field `device`. A count can only be too low in the first week, so this needs no guard against
# that. But a branch's terminal, or a placeholder, is shared by everyone: list yours under `public_devices`.
lists:
  public_devices: [unknown, example-terminal]

history:
  accounts_of_device: {per: device, window: 7d, distinct: source.id}
  uses_of_device:     {per: [device, source.id], window: 7d, count: 1}

rules:
  - name: shared-device
    shape: transaction
    subject: device
    severity: high
    description: A device paid from a further account, which makes at least five within a week.
    tags: [fraud, mules]
    where: device not in public_devices and history.uses_of_device == 0 and history.accounts_of_device + 1 >= 5
    include: [device]
