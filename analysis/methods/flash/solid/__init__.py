"""flash-3d: defects of finite size, fitted with heat flowing in three dimensions."""
