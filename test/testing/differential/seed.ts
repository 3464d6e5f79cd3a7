import { base, defaultSeed } from "../../support/slapdConfig.js"

export const people = `ou=people,${base}`

/** What both servers hold at the start of a run. */
export const seedLdif = `${defaultSeed}
dn: uid=carol,${people}
objectClass: top
objectClass: person
objectClass: inetOrgPerson
objectClass: posixAccount
uid: carol
cn: Carol  Jensen
cn;lang-fr: Zoë Lučić
sn: Jensen
givenName: Carol
uidNumber: 1000
gidNumber: 9
homeDirectory: /home/Carol
telephoneNumber: +1 555-0100
postalAddress: 1 Main St $ Springfield
manager: uid=alice,${people}
jpegPhoto:: /9j/4A==
userPassword: {SHA}${"qUqP5cyxm6YcTAhz05Hph5gvu9M="}

dn: ou=staff,${people}
objectClass: organizationalUnit
ou: staff
description: Day and night shift

dn: cn=Smith\\, Ann,ou=staff,${people}
objectClass: person
cn: Smith, Ann
sn: Smith

dn: cn=Bob Baker+sn=Baker,ou=staff,${people}
objectClass: organizationalPerson
cn: Bob Baker
sn: Baker

dn: cn=team,ou=groups,${base}
objectClass: groupOfNames
cn: team
member: uid=alice,${people}
member: cn=Smith\\, Ann,ou=staff,${people}

dn: cn=unix,ou=groups,${base}
objectClass: posixGroup
cn: unix
gidNumber: 10
memberUid: alice
memberUid: Bob
`.replace(/^authzTo.*\n/m, "")
