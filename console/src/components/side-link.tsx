import { NavLink } from '@mantine/core';
import type { LucideIcon } from 'lucide-react';
import type { ReactNode } from 'react';
import { Link, useLocation } from 'react-router';

export const SIDE_LINK_HEIGHT = 34;

interface SideLinkProps {
  to: string;
  label: string;
  icon: LucideIcon;
  /** Whether the addresses below `to` belong to other links. */
  exact?: boolean;
  aside?: ReactNode;
}

export function SideLink({ to, label, icon: Icon, exact, aside }: SideLinkProps) {
  const { pathname } = useLocation();
  const isOpen = pathname === to || (!exact && pathname.startsWith(`${to}/`));
  return (
    <NavLink
      component={Link}
      to={to}
      label={label}
      title={label}
      aria-current={isOpen ? 'page' : undefined}
      leftSection={<Icon size={16} />}
      rightSection={aside}
      noWrap
      h={SIDE_LINK_HEIGHT}
      flex="none"
      bdrs="md"
      style={{ outlineOffset: -2 }}
    />
  );
}
